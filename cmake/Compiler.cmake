# Language level, warnings and code generation for every target.

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "The kind of build" FORCE)
endif()
string(REPLACE "-O3" "-O2" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# Most of a file's compile time goes into the library headers, so files are compiled in groups.
option(CMAKE_UNITY_BUILD "Compile several files at a time" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 14)

add_compile_definitions(BOOST_ASIO_NO_DEPRECATED BOOST_BEAST_USE_STD_STRING_VIEW _FILE_OFFSET_BITS=64)
add_compile_options(-Wall -Wextra -Wconversion -Wno-sign-conversion -Wno-missing-field-initializers
                    -ffunction-sections -fdata-sections -fstack-protector-strong)
add_link_options(LINKER:--gc-sections LINKER:--as-needed LINKER:-z,relro,-z,now)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC 12 sees overlaps in std::string that are not there (GCC bug 105329), and notes an ARM ABI change of GCC 7.
  add_compile_options(-Wno-restrict -Wno-psabi)
endif()
if(CANROUTE_WERROR)
  add_compile_options(-Werror)
endif()
if(CANROUTE_SANITIZE)
  add_compile_options(-fsanitize=${CANROUTE_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  # The vptr check opens a pipe, and so reports a fault wherever a test has used up the descriptors.
  add_compile_options(-fno-sanitize=vptr)
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=${CANROUTE_SANITIZE})
endif()
if(CANROUTE_FUZZERS)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()

function(canroute_library folder)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  add_library(canroute_${folder} STATIC ${sources})
  target_include_directories(canroute_${folder} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(canroute_${folder} PUBLIC ${ARGN})
endfunction()
