from conebin.serving.notices import explain as explain
