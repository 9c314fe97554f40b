"""The paper: its closed forms, algorithms and methods. Also Gauss rules and Hahn matrices."""
