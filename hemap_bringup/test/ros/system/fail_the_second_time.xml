<!-- Inspects, fails as if a call were lost, and goes home. The blackboard outlives each run. -->
<root main_tree_to_execute="FailTheSecondTime">
  <include ros_pkg="hemap_behavior_tree" path="trees/inspect.xml"/>
  <BehaviorTree ID="FailTheSecondTime">
    <Sequence>
      <Switch2 variable="{last_run}" case_1="first" case_2="second">
        <ForceFailure>
          <SetBlackboard output_key="last_run" value="second"/>
        </ForceFailure>
        <SetBlackboard output_key="last_run" value="third"/>
        <SetBlackboard output_key="last_run" value="first"/>
      </Switch2>
      <Switch2 variable="{last_run}" case_1="first" case_2="third">
        <SubTree ID="Inspect" __shared_blackboard="true"/>
        <SubTree ID="ReturnHome" __shared_blackboard="true"/>
        <AlwaysFailure/>
      </Switch2>
    </Sequence>
  </BehaviorTree>
</root>
