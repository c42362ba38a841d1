/* `redoubt replay` for the finding of a crash test. */
#ifndef TOOLS_CRASHTEST_REPLAY_H
#define TOOLS_CRASHTEST_REPLAY_H

#include "fault-inject/crashtest/crashtest.h"

/* Returns an enum cli_exit: the finding stands unless a check was run and passed. */
int replay_crash_state(struct crashtest_replay replay, bool json);

#endif
