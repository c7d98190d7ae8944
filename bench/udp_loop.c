// The baseline for many UDP tunnels: recvmmsg and sendmmsg between pairs of sockets, and nothing else.
//
//   udp_loop FIRST_PORT PORTS
//
// Socket i is on port FIRST_PORT + 2i, and its peer is the port after it.
#define _GNU_SOURCE
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/socket.h>

enum { MOST_PORTS = 256, BATCH = 32, DATAGRAM_SIZE = 1500 };

static int sockets[MOST_PORTS];
static struct sockaddr_in peers[MOST_PORTS];

static void pass_on(unsigned from) {
  static char bytes[BATCH][DATAGRAM_SIZE];
  static struct iovec parts[BATCH];
  static struct mmsghdr messages[BATCH];
  for (int i = 0; i < BATCH; i++) {
    parts[i] = (struct iovec){bytes[i], DATAGRAM_SIZE};
    messages[i].msg_hdr = (struct msghdr){.msg_iov = &parts[i], .msg_iovlen = 1};
  }
  const int count = recvmmsg(sockets[from], messages, BATCH, MSG_DONTWAIT, NULL);
  for (int i = 0; i < count; i++) {
    parts[i].iov_len = messages[i].msg_len;
    messages[i].msg_hdr.msg_name = &peers[from ^ 1];
    messages[i].msg_hdr.msg_namelen = sizeof *peers;
  }
  if (count > 0) sendmmsg(sockets[from ^ 1], messages, count, 0);
}

int main(int argc, char** argv) {
  const long first_port = argc == 3 ? strtol(argv[1], NULL, 10) : 0, ports = argc == 3 ? strtol(argv[2], NULL, 10) : 0;
  if (first_port <= 0 || ports <= 0 || ports > MOST_PORTS || ports % 2 != 0) {
    (void)fputs("usage: udp_loop FIRST_PORT PORTS\n", stderr);
    return 2;
  }
  const int poller = epoll_create1(0), room = 4 << 20;
  for (unsigned i = 0; i < ports; i++) {
    struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    peers[i] = own;
    own.sin_port = htons((uint16_t)(first_port + 2L * i));
    peers[i].sin_port = htons((uint16_t)(first_port + 2L * i + 1));
    sockets[i] = socket(AF_INET, SOCK_DGRAM, 0);
    if (setsockopt(sockets[i], SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof room))
      setsockopt(sockets[i], SOL_SOCKET, SO_RCVBUF, &room, sizeof room);
    if (bind(sockets[i], (void*)&own, sizeof own) ||
        epoll_ctl(poller, EPOLL_CTL_ADD, sockets[i], &(struct epoll_event){EPOLLIN, {.u32 = i}})) {
      perror("udp_loop");
      return 1;
    }
  }
  (void)fputs("is running\n", stderr);
  for (struct epoll_event events[BATCH];;) {
    const int count = epoll_wait(poller, events, BATCH, -1);
    for (int i = 0; i < count; i++) pass_on(events[i].data.u32);
  }
}
