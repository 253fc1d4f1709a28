# cmake --install and CPack. Every path in the package is relative, so it can be moved.

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/kernfold)
install(TARGETS kernfold EXPORT kernfold INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/kernfold TYPE INCLUDE)
# The library is shared and its headers need nothing else, so its target is all that it takes.
install(EXPORT kernfold NAMESPACE kernfold:: FILE kernfoldTargets.cmake DESTINATION ${package_folder})
install(FILES cmake/kernfoldConfig.cmake DESTINATION ${package_folder})
if(TARGET kernfold_mpi)
  # These are installed only on request, so that the usual package does not need MPI.
  set(on_request COMPONENT mpi EXCLUDE_FROM_ALL)
  install(TARGETS kernfold_mpi EXPORT kernfold_mpi LIBRARY ${on_request})
  install(EXPORT kernfold_mpi NAMESPACE kernfold:: FILE kernfoldMpi.cmake DESTINATION ${package_folder} ${on_request})
endif()
# A program written for one release works with every later one.
write_basic_package_version_file(kernfoldConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/kernfoldConfigVersion.cmake DESTINATION ${package_folder})
install(FILES README.md LICENSE TYPE DOC)
install(DIRECTORY docs TYPE DOC)

if(TARGET kernfold_cli)
  file(RELATIVE_PATH to_library ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
  set_target_properties(kernfold_cli PROPERTIES INSTALL_RPATH $ORIGIN/${to_library})
  install(TARGETS kernfold_cli)
  if(TARGET kernfold_mpi_cli)
    set_target_properties(kernfold_mpi_cli PROPERTIES INSTALL_RPATH $ORIGIN/${to_library})
    install(TARGETS kernfold_mpi_cli RUNTIME ${on_request})
  endif()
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
