<!-- Drive through {goals}. Both executives use this, so they drive alike.
     A halted action waits twice its server_timeout for a server that has gone, so those are short. -->
<root main_tree_to_execute="Drive">
  <BehaviorTree ID="Drive">
    <RecoveryNode number_of_retries="2" name="DriveOrRecover">
      <PipelineSequence>
        <!-- On every tick: a via-pose that was passed unnoticed would call the robot back. -->
        <RemovePassedViaPoses input_goals="{goals}" output_goals="{goals}" radius="0.25"/>
        <RateController hz="1.0">
          <Sequence name="Plan">
            <ComputePathThroughPoses goals="{goals}" path="{proposed_path}" planner_id="GridBased"
                                     server_timeout="2000"/>
            <IsPathAllowed path="{proposed_path}" allowed_path="{path}"/>
          </Sequence>
        </RateController>
        <FollowPath path="{path}" controller_id="FollowPath" goal_checker_id="goal_checker"
                    server_timeout="2000"/>
      </PipelineSequence>
      <RoundRobin name="Recoveries">
        <Sequence name="ClearCostmaps">
          <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
          <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
          <!-- Long enough for the detector's obstacles to be drawn again. -->
          <Wait wait_duration="1" server_timeout="2000"/>
        </Sequence>
        <BackUp backup_dist="0.08" backup_speed="0.05" server_timeout="2000"/>
      </RoundRobin>
    </RecoveryNode>
  </BehaviorTree>
</root>
