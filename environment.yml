# conda env create -f environment.yml && conda activate bayesrel && pip install --no-deps .
name: bayesrel
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - arviz>=0.23
  - click>=8.2
  - h5netcdf>=1.6
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - msgspec>=0.19
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - opentelemetry-proto>=1.30
  - pandas>=2.2
  - pyarrow>=19.0.1
  - pymc>=5.28,<7
  - python-dateutil>=2.9
  - python-duckdb>=1.5
  - rich>=13.7
  - scipy>=1.13
  - xarray>=2025.1
