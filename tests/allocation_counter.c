// Preloaded into the gateway, counts the allocations of its forwarding thread in the file that ALLOCATION_COUNTER
// names.
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>

void* __libc_malloc(size_t size);

static uint64_t* counter;

__attribute__((constructor)) static void open_counter(void) {
  const char* path = secure_getenv("ALLOCATION_COUNTER");
  if (path) counter = mmap(NULL, sizeof *counter, PROT_READ | PROT_WRITE, MAP_SHARED, open(path, O_RDWR), 0);
}

void* malloc(size_t size) {
  char thread[16] = "";
  prctl(PR_GET_NAME, thread);
  if (counter && strcmp(thread, "canroute-fwd") == 0) ++*counter;
  return __libc_malloc(size);
}
