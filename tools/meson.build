toolkit_sources += files('cli/cli.c', 'cli/options.c')
command_sources += files('main.c')
subdir('history')
subdir('crashtest')
