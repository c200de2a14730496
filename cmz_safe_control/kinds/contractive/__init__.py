"""The paper's kind of certificate: one linear gain, and a polytope that it makes contractive."""
