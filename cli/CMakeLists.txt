find_package(CLI11 CONFIG REQUIRED)
find_package(nlohmann_json CONFIG REQUIRED)

add_executable(kernfold_cli
  body_options.cpp command.cpp kernel_options.cpp main.cpp scatter_results.cpp
  commands/capacitance.cpp commands/coils.cpp commands/convolve.cpp commands/drag.cpp commands/fit.cpp
  commands/form.cpp commands/green.cpp commands/info.cpp commands/matvec.cpp commands/rings.cpp commands/scatter.cpp
  commands/solve.cpp commands/translate.cpp formats/heading.cpp formats/measured.cpp formats/signal.cpp formats/svg.cpp
  formats/terms_table.cpp)
target_link_libraries(kernfold_cli PRIVATE kernfold_io CLI11::CLI11 nlohmann_json::nlohmann_json)
set_target_properties(kernfold_cli PROPERTIES OUTPUT_NAME kernfold)
# Argument parsing takes no time to run and long to optimise.
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0)
target_compile_options(kernfold_cli PRIVATE $<$<CONFIG:Release>:-O1>) # The work is the library's.
kernfold_group_by_folder(kernfold_cli)
get_target_property(sources kernfold_cli SOURCES)
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP all)
