command_sources += files('campaign.c', 'replay.c', 'report.c', 'summary.c')
