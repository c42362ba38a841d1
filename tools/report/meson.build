command_sources += files(
  'campaign.c',
  'crashtest.c',
  'html/markup.c',
  'html/page.c',
  'html/style.c',
  'html/timeline.c',
  'junit.c',
  'report.c',
  'saved.c',
  'story.c',
)
