from classroom.server import Classroom

Classroom.launch_instance()
