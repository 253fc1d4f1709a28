find_package(GTest CONFIG REQUIRED)
find_package(nlohmann_json CONFIG REQUIRED)

add_executable(kernfold_tests
  cli/cli_test.cpp
  core/core_test.cpp
  io/io_test.cpp
  kifmm/green_test.cpp
  kifmm/translations_test.cpp
  linalg/tikhonov_test.cpp
  soe/convolution_test.cpp
  support/support.cpp
  toeplitz/beta_test.cpp
  toeplitz/form_test.cpp)
target_link_libraries(kernfold_tests PRIVATE
  kernfold_io GTest::gtest_main nlohmann_json::nlohmann_json)
target_compile_definitions(kernfold_tests PRIVATE
  KERNFOLD_TEST_DATA="${CMAKE_CURRENT_SOURCE_DIR}/data"
  KERNFOLD_COMMAND="$<TARGET_FILE:kernfold_cli>")
# The tests' own loops are short, and optimising them further would double the build.
target_compile_options(kernfold_tests PRIVATE $<$<COMPILE_LANGUAGE:CXX>:-O1>)
add_dependencies(kernfold_tests kernfold_cli)

include(GoogleTest)
gtest_discover_tests(kernfold_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES)
