"""LM, GLM, GLMM, GAM and GAMM: five functions over one engine, and their result."""
