find_package(benchmark REQUIRED)

add_executable(canprobe canprobe.c)
add_executable(micro micro.cpp)
target_link_libraries(micro PRIVATE canroute_config benchmark::benchmark_main)
add_executable(tunnel_load tunnel_load.cpp)
target_link_libraries(tunnel_load PRIVATE canroute_transports)
set_target_properties(canprobe micro tunnel_load PROPERTIES UNITY_BUILD OFF)
