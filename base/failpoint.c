#include "base/failpoint.h"

const char *const failpoint_names[FAILPOINT_COUNT] = {
#define POINT(id, name) name,
#include "base/failpoints.def"
#undef POINT
};
