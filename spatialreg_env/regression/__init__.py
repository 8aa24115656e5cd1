"""LM, GLM, GLMM, GAM and GAMM: five doors to one engine, and its result."""
