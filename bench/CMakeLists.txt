add_executable(canprobe canprobe.c)
