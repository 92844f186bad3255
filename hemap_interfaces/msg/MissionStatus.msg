uint8 IDLE=0
uint8 STARTING=1
uint8 INSPECTING=2
uint8 PAUSED=3
uint8 RETURNING=4
uint8 REPORTING=5
uint8 RECOVERING=6  # waiting for a lost part to come back

uint8 state
uint32 steps  # that have ended
uint32 step_limit  # 0 for none
string region
float32 coverage
uint32 findings
string message  # why it is PAUSED or RECOVERING; while IDLE, how the last mission ended
