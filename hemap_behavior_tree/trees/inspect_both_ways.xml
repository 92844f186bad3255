<!-- A customised inspection for cluttered spaces: at each waypoint, look behind as well. -->
<root main_tree_to_execute="Inspect">
  <!-- This brings Drive with it. -->
  <include ros_pkg="hemap_behavior_tree" path="trees/return_home.xml"/>
  <BehaviorTree ID="Inspect">
    <Sequence>
      <Fallback>
        <KeepRunningUntilFailure name="Steps">
          <Sequence>
            <Inverter>
              <InspectionFinished/>
            </Inverter>
            <NextRegion region="{region}"/>
            <ForceSuccess>
              <KeepRunningUntilFailure name="Waypoints">
                <Sequence>
                  <PickWaypoint region="{region}" goals="{goals}"/>
                  <IfThenElse>
                    <SubTree ID="Drive" __shared_blackboard="true"/>
                    <SubTree ID="LookBothWays" __shared_blackboard="true"/>
                    <ReportUnreachable/>
                  </IfThenElse>
                </Sequence>
              </KeepRunningUntilFailure>
            </ForceSuccess>
          </Sequence>
        </KeepRunningUntilFailure>
        <!-- The loop also ends on an error, which must not pass for the end of the inspection. -->
        <InspectionFinished/>
      </Fallback>
      <SubTree ID="ReturnHome" __shared_blackboard="true"/>
    </Sequence>
  </BehaviorTree>

  <BehaviorTree ID="LookBothWays">
    <Sequence>
      <TakeLook/>
      <!-- No room to turn is no reason to end the step. -->
      <IfThenElse>
        <Spin spin_dist="3.14" time_allowance="20" server_timeout="2000"/>
        <TakeLook/>
        <AlwaysSuccess/>
      </IfThenElse>
    </Sequence>
  </BehaviorTree>
</root>
