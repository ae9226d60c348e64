"""Following each vehicle along a fibre, by the diagonal that its noise draws in distance and time."""
