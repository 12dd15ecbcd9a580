def summarize(load):
    return ""
