# File formats, for the command line. Not part of the library's API.
add_library(kernfold_io STATIC arrays.cpp csv.cpp files.cpp npy.cpp text.cpp)
target_include_directories(kernfold_io PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(kernfold_io PUBLIC kernfold::kernfold fmt::fmt)
