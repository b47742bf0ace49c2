#include "ctl/import/format.h"
