# Warnings and sanitizers, for every target of this project.

set(warnings -Wall -Wextra -Wshadow -Wfloat-conversion)
list(JOIN warnings "," host_warnings)
add_compile_options("$<$<COMPILE_LANGUAGE:CXX>:${warnings};-Wpedantic>"
                    "$<$<COMPILE_LANGUAGE:CUDA>:-Xcompiler=${host_warnings}>")
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "aarch64") # These notes concern GCC before version 10.
  add_compile_options($<$<COMPILE_LANG_AND_ID:CXX,GNU>:-Wno-psabi>)
endif()
if(KERNFOLD_WERROR)
  add_compile_options("$<$<COMPILE_LANGUAGE:CXX>:-Werror>"
                      "$<$<COMPILE_LANGUAGE:CUDA>:--Werror=all-warnings>")
endif()

if(KERNFOLD_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
    add_compile_options(-Wno-pass-failed) # Checked loops cannot be vectorised.
    set(KERNFOLD_FUZZ_FLAG -fsanitize=fuzzer-no-link) # For the parsers.
  endif()
endif()
