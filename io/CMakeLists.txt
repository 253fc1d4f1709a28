# File formats, for the command and for Python. Not part of the library's API.
add_library(kernfold_io STATIC
  arrays.cpp cells.cpp columns.cpp heading.cpp lines.cpp material.cpp measured.cpp npy.cpp refractiveindex.cpp
  signal.cpp svg.cpp table.cpp terms_table.cpp text.cpp units.cpp
  ../host/core/capacity.cpp ../host/core/files.cpp)
target_include_directories(kernfold_io PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(kernfold_io PUBLIC kernfold::kernfold fmt::fmt PRIVATE ICU::uc ${YAML_CPP_LIBRARIES})
target_compile_options(kernfold_io PRIVATE ${KERNFOLD_FUZZ_FLAG} $<$<AND:$<CONFIG:Release>,$<NOT:$<BOOL:${KERNFOLD_SANITIZE}>>>:-O2>)
set_target_properties(kernfold_io PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
kernfold_group_by_folder(kernfold_io)

# The meshes compile as a group of their own.
set(meshes assembly.cpp circuit.cpp fastcap.cpp gmsh.cpp gmsh_parts.cpp mesh.cpp mesh_formats.cpp mesh_groups.cpp
  mesh_unit.cpp obj.cpp patran.cpp shapes.cpp stl.cpp vtk.cpp)
target_sources(kernfold_io PRIVATE ${meshes})
set_source_files_properties(${meshes} PROPERTIES UNITY_GROUP meshes)
