# What `cmake --install` installs. tools/package makes the Debian package from the same files.

set(installed_programs splaygate splayctl splaysim)
set(generated ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated})
add_custom_target(install_files ALL)
add_dependencies(programs install_files)

# Installs what a command prints, as `folder`/`name`.
function(install_output name folder)
  cmake_parse_arguments(PARSE_ARGV 2 arg "" "" "COMMAND;DEPENDS")
  set(output ${generated}/${name})
  add_custom_command(OUTPUT ${output} DEPENDS ${arg_DEPENDS} VERBATIM
    COMMAND ${arg_COMMAND} > ${output}.new
    COMMAND ${CMAKE_COMMAND} -E rename ${output}.new ${output})
  target_sources(install_files PRIVATE ${output})
  install(FILES ${output} DESTINATION ${folder})
endfunction()

# `source` is the program whose help goes into the page, or the page of the manual that does.
function(install_man_page name section source)
  set(script ${PROJECT_SOURCE_DIR}/man/generate)
  set(outline ${PROJECT_SOURCE_DIR}/man/${name}.${section}.md)
  install_output(${name}.${section} ${CMAKE_INSTALL_MANDIR}/man${section}
    COMMAND ${script} ${outline} ${source} ${PROJECT_VERSION}
    DEPENDS ${script} ${outline} ${source} ${PROJECT_SOURCE_DIR}/man/help.awk ${PROJECT_SOURCE_DIR}/man/manual.awk)
endfunction()

foreach(program ${installed_programs})
  target_link_options(${program} PRIVATE LINKER:-z,relro,-z,now)
  install(TARGETS ${program})
endforeach()
target_link_options(splaylayout PRIVATE LINKER:-z,relro,-z,now)
install(TARGETS splaylayout DESTINATION ${helper_folder})

function(install_completion shell name folder)
  install_output(${name} ${CMAKE_INSTALL_DATADIR}/${folder} COMMAND splayctl completion ${shell} DEPENDS splayctl)
endfunction()
install_completion(bash splayctl bash-completion/completions)
install_completion(zsh _splayctl zsh/site-functions)
install_completion(fish splayctl.fish fish/vendor_completions.d)

find_program(LOWDOWN lowdown)
if(LOWDOWN)
  install_man_page(splaygate 8 $<TARGET_FILE:splaygate>)
  install_man_page(splayctl 8 $<TARGET_FILE:splayctl>)
  install_man_page(splaysim 1 $<TARGET_FILE:splaysim>)
  install_man_page(splaygate.yaml 5 ${PROJECT_SOURCE_DIR}/docs/reference/configuration.md)
else()
  message(WARNING "There will be no man pages: install lowdown, and run CMake again.")
endif()

# Laid out as in the source, so that the manual's links hold.
install(FILES ${PROJECT_SOURCE_DIR}/README.md ${PROJECT_SOURCE_DIR}/CONTRIBUTING.md TYPE DOC)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs ${PROJECT_SOURCE_DIR}/conf TYPE DOC PATTERN systemd EXCLUDE)

install(FILES ${PROJECT_SOURCE_DIR}/conf/systemd/splaygate.sysusers DESTINATION lib/sysusers.d RENAME splaygate.conf)
configure_file(${CMAKE_CURRENT_LIST_DIR}/install_service.cmake.in ${generated}/install_service.cmake @ONLY)
install(SCRIPT ${generated}/install_service.cmake)
