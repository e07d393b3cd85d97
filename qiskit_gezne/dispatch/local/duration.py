def rehearsal_seconds(work, settings):
    return 0.0
