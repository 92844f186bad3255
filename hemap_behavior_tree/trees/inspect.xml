<!-- The default inspection: the paper's Algorithm 1, then back to the start. -->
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
                  <PickWaypoint region="{region}" goals="{goals}" glance="{glance}" go_on="{go_on}"/>
                  <IfThenElse>
                    <SubTree ID="Drive" __shared_blackboard="true"/>
                    <TakeLook glance="{glance}" go_on="{go_on}"/>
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
</root>
