subdir('disk')
subdir('sim')
subdir('campaign')
