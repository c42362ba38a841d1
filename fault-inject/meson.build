subdir('disk')
subdir('sim')
subdir('campaign')
subdir('crashtest')
