"""`python programs NAME ARGUMENTS` prints what `NAME.main(**ARGUMENTS)` returns, as JSON.

A program uses only what the oldest release that it runs under made public.
"""

import importlib
import json
import sys
import warnings

import starfdr

warnings.simplefilter("ignore", starfdr.StarfdrWarning)
returned = importlib.import_module(sys.argv[1]).main(**json.loads(sys.argv[2]))
ours = [module for name, module in sys.modules.items() if name.startswith("starfdr")]
imported = [module.__file__ for module in ours if module.__file__]
print(json.dumps({"imported": imported, "returned": returned}))
