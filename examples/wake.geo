// The source of wake.msh: gmsh -2 wake.geo
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 0.5};
Circle(2) = {10, 0, 0, 50};
Curve Loop(1) = {2};
Curve Loop(2) = {1};
Plane Surface(1) = {1, 2};
Physical Curve("cylinder") = {1};
Physical Curve("far") = {2};
Physical Surface("gas") = {1};

// Fine at the cylinder, and along the wake.
Field[1] = MathEval;
Field[1].F = "Min(0.25 + 0.35 * (Sqrt(x*x + y*y) - 0.5), 0.8 + 0.45 * Sqrt(Max(Abs(y) - 2, 0)^2 + Max(Abs(x - 10) - 10, 0)^2))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.ElementOrder = 3;
Mesh.Binary = 0;
