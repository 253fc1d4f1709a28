# cmake --install and CPack. Every path in the package is relative, so it can be moved.

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/kernfold)
install(TARGETS kernfold EXPORT kernfold INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/kernfold TYPE INCLUDE)
# The library is shared and its headers need nothing else, so its targets are the whole package.
install(EXPORT kernfold NAMESPACE kernfold:: FILE kernfoldConfig.cmake DESTINATION ${package_folder})
# A program written for one release works with every later one.
write_basic_package_version_file(kernfoldConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/kernfoldConfigVersion.cmake DESTINATION ${package_folder})
install(FILES README.md LICENSE TYPE DOC)
install(DIRECTORY docs TYPE DOC)

if(TARGET kernfold_cli)
  file(RELATIVE_PATH to_library ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
  set_target_properties(kernfold_cli PROPERTIES INSTALL_RPATH $ORIGIN/${to_library})
  install(TARGETS kernfold_cli)
endif()

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB TGZ)
  set(CPACK_PACKAGE_CONTACT "The kernfold project")
  set(CPACK_PACKAGE_DESCRIPTION "Toeplitz forms, history convolution, the modal FMM, the precorrected FFT and a volume integral equation.")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION libs)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  include(CPack)
endif()
