# The daemon links none of these: only the sandboxed program parses what guests write.
pkg_check_modules(file_systems REQUIRED IMPORTED_TARGET GLOBAL blkid com_err ext2fs libntfs-3g)
pkg_check_modules(seccomp REQUIRED IMPORTED_TARGET GLOBAL libseccomp>=2.5)

function(add_layout_library name folder)
  file(GLOB files CONFIGURE_DEPENDS ${folder}/*.h ${folder}/*.cc)
  list(FILTER files EXCLUDE REGEX "/main\\.cc$")
  add_library(${name} STATIC ${files})
  set_target_properties(${name} PROPERTIES LINKER_LANGUAGE CXX UNITY_BUILD_BATCH_SIZE 0)
  target_link_libraries(${name} PUBLIC ${ARGN})
endfunction()

add_layout_library(layout_formats formats base PkgConfig::file_systems)
add_layout_library(layout_map map layout_formats absl::btree)
add_layout_library(layout_server . layout_map PkgConfig::seccomp)

add_executable(splaylayout main.cc)
target_link_libraries(splaylayout PRIVATE layout_server)
add_dependencies(programs splaylayout)
