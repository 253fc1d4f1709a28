# The optional library kernfold::mpi, and the command kernfold-mpi.

add_library(kernfold_mpi SHARED transport.cpp)
add_library(kernfold::mpi ALIAS kernfold_mpi)
target_link_libraries(kernfold_mpi PUBLIC kernfold MPI::MPI_CXX)
set_target_properties(kernfold_mpi PROPERTIES
  EXPORT_NAME mpi CXX_VISIBILITY_PRESET hidden INSTALL_RPATH $ORIGIN
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

if(TARGET kernfold_commands)
  add_executable(kernfold_mpi_cli main.cpp)
  target_link_libraries(kernfold_mpi_cli PRIVATE kernfold_commands kernfold_mpi)
  set_target_properties(kernfold_mpi_cli PROPERTIES OUTPUT_NAME kernfold-mpi)
endif()
