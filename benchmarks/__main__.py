from tools.tables import main

from . import __doc__ as description

if __name__ == "__main__":
    main("benchmarks", description)
