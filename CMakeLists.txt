cmake_minimum_required(VERSION 3.22)
project(canroute VERSION 1.0.0 DESCRIPTION "CAN gateway and router that keeps urgent frames urgent" LANGUAGES C CXX)

option(CANROUTE_TLS "Support TLS tunnels, through OpenSSL" ON)
option(CANROUTE_STATUS_PAGE "Compile in the status page" ON)
option(CANROUTE_TESTS "Build the tests and benchmarks" OFF)
option(CANROUTE_FUZZERS "Build the libFuzzer targets; needs Clang" OFF)
option(CANROUTE_WERROR "Treat compiler warnings as errors" OFF)
set(CANROUTE_SANITIZE "" CACHE STRING "What to pass to -fsanitize=, such as address,undefined")

include(cmake/Compiler.cmake)
include(cmake/Dependencies.cmake)

# One target a folder. What each links to is all that it may use.
canroute_library(can fmt::fmt)
canroute_library(rules canroute_can PkgConfig::LUA)
canroute_library(transports canroute_can Boost::headers PkgConfig::MNL Threads::Threads ${CANROUTE_TLS_LIBRARIES})
canroute_library(gateway canroute_rules canroute_transports Boost::headers)
canroute_library(monitor canroute_gateway PkgConfig::PROMETHEUS nlohmann_json::nlohmann_json)
canroute_library(config canroute_gateway PkgConfig::YAML nlohmann_json::nlohmann_json)
target_compile_definitions(canroute_transports PRIVATE CANROUTE_TLS=$<BOOL:${CANROUTE_TLS}>)
include(cmake/StatusPage.cmake)

file(GLOB cli_sources CONFIGURE_DEPENDS cli/*.cpp)
add_executable(canroute ${cli_sources})
target_link_libraries(canroute PRIVATE canroute_config canroute_monitor CLI11::CLI11 spdlog::spdlog)
target_compile_definitions(canroute PRIVATE CANROUTE_VERSION="${PROJECT_VERSION}")

include(cmake/Install.cmake)

if(CANROUTE_TESTS)
  enable_testing()
  add_subdirectory(tests)
  add_subdirectory(bench)
endif()
if(CANROUTE_FUZZERS)
  add_subdirectory(tests/fuzz)
endif()
