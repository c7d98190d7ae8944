find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
# The distribution's own Python first, since that is the one that has its packages.
find_program(CANROUTE_PYTHON python3 HINTS /usr/bin REQUIRED)
set(CANROUTE_DATA "${PROJECT_SOURCE_DIR}/../shared/data" CACHE PATH "Public recordings and databases; their tests are skipped without it")

file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(unit_tests ${unit_sources})
target_link_libraries(unit_tests PRIVATE canroute_config GTest::gmock GTest::gtest rapidcheck)
target_compile_options(unit_tests PRIVATE -O0)
set_target_properties(unit_tests PROPERTIES UNITY_BUILD_BATCH_SIZE 6)
add_test(NAME unit COMMAND unit_tests --gtest_brief=1)
set_tests_properties(unit PROPERTIES TIMEOUT 600)

# These drive the real program from outside.
set(pytest ${CANROUTE_PYTHON} -B -m pytest -q -p no:cacheprovider --build=${PROJECT_BINARY_DIR} --data=${CANROUTE_DATA})
function(add_suite name)
  add_test(NAME ${name} COMMAND ${ARGN} ${pytest} ${name} WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${name} PROPERTIES TIMEOUT 1200 RUN_SERIAL ON)
endfunction()
add_suite(desk)
add_suite(network)
add_suite(kernel ${PROJECT_SOURCE_DIR}/scripts/with-can)
