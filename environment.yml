name: fe-efa
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - pip
  - fenics-dolfinx=0.11
  - mpich
  - mpi4py
  - petsc=*=real*
  - petsc4py
  - python-gmsh>=4.13
  - cyclopts>=4
  - h5py>=3.12.1
  - imageio>=2.34
  - llvmlite>=0.44
  - matplotlib-base>=3.9
  - numpy>=2.1
  - orjson>=3.10.7
  - pydantic>=2.7
  - pyvista>=0.48
  - scipy>=1.15
  - tifffile>=2024.8.10
  - tqdm>=4.66
  # conda-forge's builds of these two do not install beside DOLFINx's libraries everywhere.
  - pip:
      - imagecodecs>=2024.9.22
      - lasio>=0.31
