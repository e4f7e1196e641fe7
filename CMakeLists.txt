cmake_minimum_required(VERSION 3.22)
project(splaygate VERSION 0.1.0 LANGUAGES CXX)

option(SPLAYGATE_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(SPLAYGATE_FUZZ "Build only the fuzzers, with the sanitizers; needs clang" OFF)
option(SPLAYGATE_TESTS "Build the tests and benchmarks" ON)
option(SPLAYGATE_WERROR "Treat warnings as errors, as CI does. A newer compiler may have new warnings" OFF)
option(CMAKE_UNITY_BUILD "Compile each folder as one unit, which is several times faster" ON)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -g1 -DNDEBUG")
set(CMAKE_CXX_FLAGS_DEBUG "-O0 -g1")
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/bin)

add_compile_options(-Wall -Wextra -Wconversion)
if(SPLAYGATE_WERROR)
  add_compile_options(-Werror)
endif()
# A call into a library then touches one page fewer, which counts when the processor has been idle.
add_compile_options(-fno-plt)
if(CMAKE_UNITY_BUILD AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # It takes each included source for a header, and so objects to any local type in a coroutine's frame.
  add_compile_options(-Wno-subobject-linkage)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # It builds a tenth faster if it collects no garbage below 1 GiB.
  add_compile_options(--param=ggc-min-heapsize=1048576)
endif()
add_compile_definitions(SPLAYGATE_VERSION="${PROJECT_VERSION}")
include_directories(${PROJECT_SOURCE_DIR})
if(SPLAYGATE_FUZZ)
  # clang's -Wconversion includes the last of these.
  add_compile_options(-O1 -fsanitize=fuzzer-no-link -Wno-sign-conversion)
endif()
if(SPLAYGATE_SANITIZE OR SPLAYGATE_FUZZ)
  # One unit for each target.
  set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_compile_definitions(_GLIBCXX_ASSERTIONS SPLAYGATE_SANITIZED)
  add_link_options(-fsanitize=address,undefined)
  if(NOT SPLAYGATE_FUZZ)
    # These checks stand before every use of a pointer, and double the time to build and run. ASan reports a bad
    # pointer once it is followed, and the fuzzers keep them. Under ASan, GCC's warning is mostly wrong.
    add_compile_options(-Og -fno-sanitize=null,alignment,vptr,pointer-overflow -Wno-maybe-uninitialized)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
    # clang 14 cannot assemble a coroutine with this check.
    add_compile_options(-fno-sanitize=function)
  endif()
endif()

find_package(absl REQUIRED)
find_package(Boost 1.74 REQUIRED)
find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(OpenSSL 3 REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(spdlog REQUIRED)
find_package(Threads REQUIRED)
find_package(yaml-cpp REQUIRED)
pkg_check_modules(curl REQUIRED libcurl>=7.87)
include_directories(SYSTEM ${curl_INCLUDE_DIRS})
pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)
pkg_check_modules(iscsi REQUIRED IMPORTED_TARGET libiscsi>=1.19)
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing>=2.3)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd>=1.4)

include(cmake/layers.cmake)
add_layer(base LIBRARIES Boost::headers fmt::fmt PkgConfig::isal)
add_layer(base/block ABOVE base LIBRARIES OpenSSL::Crypto)
add_layer(base/traffic ABOVE base/block)

add_layer(blockcache/policy ABOVE base/block)
add_layer(blockcache/store ABOVE blockcache/policy)
add_layer(blockcache/prefetch ABOVE blockcache/store)
add_layer(blockcache/expiry ABOVE blockcache/prefetch)
add_layer(blockcache/volume ABOVE blockcache/expiry)

add_layer(chain/protocol ABOVE base/traffic blockcache/volume)
add_layer(chain/transport ABOVE chain/protocol LIBRARIES PkgConfig::zstd)
add_layer(chain/routing ABOVE chain/transport)
add_layer(chain/coherence ABOVE chain/routing)
add_layer(chain/push ABOVE chain/coherence)
add_layer(chain/failover ABOVE chain/push)
add_layer(chain/node ABOVE chain/failover)

# No fuzzer reaches these, and instrumented code is slow to build.
if(NOT SPLAYGATE_FUZZ)
  add_layer(blockcache/jobs ABOVE blockcache/volume)
  add_layer(blockcache/tier ABOVE blockcache/store)
  add_layer(blockcache/journal ABOVE base/block LIBRARIES absl::btree)
  add_layer(chain/mirror ABOVE chain/failover blockcache/journal)
endif()

add_layer(gateway/scsi ABOVE base/block)
# No layer up to here opens a socket or a file, reads a clock or starts a thread.
add_layer(gateway/io ABOVE base/traffic LIBRARIES PkgConfig::uring spdlog::spdlog Threads::Threads)
add_layer(gateway/iscsi ABOVE gateway/scsi gateway/io)
if(SPLAYGATE_FUZZ)
  add_subdirectory(tests/fuzz)
  return()
endif()

# For what is off the data path, and has libraries that are slow to optimise. Not less: the linker may give the
# data path their copy of any inline function.
set(lightly_optimised $<$<CONFIG:Release>:-O1>)
add_layer(gateway/origin ABOVE gateway/iscsi LIBRARIES PkgConfig::iscsi)
add_layer(gateway/layout ABOVE blockcache/prefetch gateway/io OPTIONS ${lightly_optimised})
add_layer(gateway/peer ABOVE chain/node gateway/io LIBRARIES OpenSSL::SSL nlohmann_json::nlohmann_json)
add_layer(gateway/etcd ABOVE gateway/peer LIBRARIES ${CMAKE_DL_LIBS} OPTIONS ${lightly_optimised})
add_layer(gateway/config ABOVE blockcache/journal gateway/origin gateway/etcd
          LIBRARIES yaml-cpp OPTIONS ${lightly_optimised})
add_layer(gateway/daemon WITH admin metrics reload ABOVE blockcache/jobs blockcache/tier chain/mirror gateway/config gateway/layout
          LIBRARIES PkgConfig::prometheus)
if(CMAKE_BUILD_TYPE STREQUAL Release)
  set_source_files_properties(gateway/peer/node_state_file.cc gateway/daemon/reservation_files.cc gateway/daemon/warm_order.cc
                              PROPERTIES COMPILE_OPTIONS -O1)
endif()

# Where the installed daemon finds the layout helper.
include(GNUInstallDirs)
set(helper_folder ${CMAKE_INSTALL_LIBEXECDIR}/splaygate)
file(RELATIVE_PATH libexec ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBEXECDIR}/splaygate)
set_source_files_properties(gateway/layout/find_program.cc PROPERTIES COMPILE_DEFINITIONS SPLAYGATE_LIBEXEC="${libexec}")

add_executable(splaygate gateway/daemon/main.cc)
target_compile_options(splaygate PRIVATE ${lightly_optimised})
target_link_libraries(splaygate PRIVATE gateway CLI11::CLI11)

# What users run.
add_custom_target(programs DEPENDS splaygate)

add_subdirectory(tools)
if(SPLAYGATE_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
