# The planner's account of a mission, sent whenever it changes.

string mission
uint32 steps  # that have ended
uint32 step_limit  # 0 for none
string region  # of the present step, or of the last
float64 time  # seconds since the mission began
string finished  # why the inspection is over; empty until it is

string[] cut_off  # regions that the robot cannot get to and back from
Passage[] blocked

uint8[] state  # sent as a step ends: all that the planner needs to go on from there
