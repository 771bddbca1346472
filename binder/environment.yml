# For conda, Windows and Binder. Binder reads only binder/, so this file is both there and at the
# top. Tests keep the two equal, and their list equal to that of pyproject.toml.
name: trapwidgets
channels:
  - conda-forge
dependencies:
  - python=3.12
  - anywidget>=0.9.18
  - cachetools>=5.3
  - charset-normalizer>=3.3
  - cloudpickle>=3.0
  - contourpy>=1.2.1
  - ezdxf>=1.3
  - highspy>=1.10
  - ipykernel>=6.29,!=7.0.0
  - ipywidgets>=8.1
  - lazy-loader>=0.4
  - loky>=3.4
  - matplotlib-base>=3.9
  - numba>=0.60
  - numpy>=2.0
  - pandas>=2.2.2
  - psutil>=5.9
  - pyvista>=0.47
  - scipy>=1.14
  - shapely>=2.1
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - jupyterlab>=4.2
  - voila>=0.5.8
  - pip
  - pip:  # not every mirror of conda-forge has versions this new
      - gdstk>=1.0.2
      - periodictable>=2.0
      - piqp>=0.6
