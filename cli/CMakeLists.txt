# All but main, which kernfold-mpi has its own of.
add_library(kernfold_commands STATIC
  backend.cpp body_options.cpp command.cpp kernel_options.cpp run.cpp scatter_results.cpp table_options.cpp work.cpp
  commands/capacitance.cpp commands/coils.cpp commands/convolve.cpp commands/drag.cpp commands/fit.cpp
  commands/form.cpp commands/green.cpp commands/info.cpp commands/matvec.cpp commands/rings.cpp commands/scatter.cpp
  commands/solve.cpp commands/translate.cpp)
target_link_libraries(kernfold_commands PUBLIC kernfold_io PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
# Argument parsing takes no time to run and long to optimise.
set_source_files_properties(run.cpp PROPERTIES COMPILE_OPTIONS -O0)
target_compile_options(kernfold_commands PRIVATE $<$<CONFIG:Release>:-O1>) # The work is the library's.
kernfold_group_by_folder(kernfold_commands)
get_target_property(sources kernfold_commands SOURCES)
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP all)

add_executable(kernfold_cli main.cpp)
target_link_libraries(kernfold_cli PRIVATE kernfold_commands)
set_target_properties(kernfold_cli PROPERTIES OUTPUT_NAME kernfold)
