"""`python -m pmu_quality`, for where the `pmu-quality` script is not on the path."""

from pmu_quality.cli.main import main

if __name__ == "__main__":
    main()
