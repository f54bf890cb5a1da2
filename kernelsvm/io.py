"""Where format-1 pickles look for `SavedModel` and `Schema`."""

import sys

from kernelsvm.storage import model_file, schema

sys.modules.update({f"{__name__}.model_file": model_file, f"{__name__}.dataset": schema})
