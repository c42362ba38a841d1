/* Renders one subcommand and its options on standard output, for the man page or the completion. */
#ifndef TOOLS_MANUAL_MANUAL_H
#define TOOLS_MANUAL_MANUAL_H

#include "tools/cli/cli.h"

typedef void manual_renderer(const struct cli_command *command, const struct cli_option *options);

manual_renderer manual_roff, manual_bash;

#endif
