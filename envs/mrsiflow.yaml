# The dependencies of pyproject.toml at the versions of constraints.txt; a test keeps them in step.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - finufft==2.6.0
      - h5py==3.16.0
      - ismrmrd==1.15.0
      - jinja2==3.1.6
      - matplotlib==3.11.2
      - nibabel==5.5.0
      - nifti-mrs==1.4.1
      - nilearn==0.13.1
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - psutil==7.2.2
      - pydantic==2.14.4
      - pydicom==3.0.2
      - pywavelets==1.9.0
      - pyyaml==6.0.5
      - scipy==1.17.1
      - simpleitk==2.6.0
      - snakemake==9.27.2
      - snakemake-executor-plugin-slurm==2.8.0
      - spec2nii==0.8.15
      - threadpoolctl==3.8.0
