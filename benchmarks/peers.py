def ratio(*a):
    return ""
