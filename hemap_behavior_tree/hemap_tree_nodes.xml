<?xml version="1.0"?>
<!-- The palette for Groot. Load it beside nav2_behavior_tree's nav2_tree_nodes.xml. -->
<root>
  <TreeNodesModel>
    <Action ID="NextRegion">
      <output_port name="region">The region to inspect</output_port>
      <output_port name="error_code">The code of the last failure</output_port>
      <input_port name="server_name">Action server name</input_port>
      <input_port name="server_timeout">Milliseconds to wait for the server</input_port>
    </Action>

    <Action ID="PickWaypoint">
      <input_port name="region">The region to look in</input_port>
      <output_port name="goals">The via-poses, then the waypoint</output_port>
      <output_port name="glance">Whether the look there needs no settling</output_port>
      <output_port name="go_on">Whether the next choice needs no result of it</output_port>
      <output_port name="error_code">The code of the last failure</output_port>
      <input_port name="server_name">Action server name</input_port>
      <input_port name="server_timeout">Milliseconds to wait for the server</input_port>
    </Action>

    <Action ID="WayHome">
      <output_port name="goals">The via-poses, then the start</output_port>
      <output_port name="error_code">The code of the last failure</output_port>
      <input_port name="server_name">Action server name</input_port>
      <input_port name="server_timeout">Milliseconds to wait for the server</input_port>
    </Action>

    <Action ID="TakeLook">
      <input_port name="glance">Do not let the robot settle</input_port>
      <input_port name="go_on">Do not wait for the detector</input_port>
      <output_port name="coverage">The cleared share of the surface</output_port>
      <output_port name="findings">How many objects have been found</output_port>
      <output_port name="error_code">The code of the last failure</output_port>
      <input_port name="server_name">Action server name</input_port>
      <input_port name="server_timeout">Milliseconds to wait for the server</input_port>
    </Action>

    <Action ID="ReportUnreachable">
      <input_port name="service_name">The service, if not the default</input_port>
    </Action>

    <Action ID="RemovePassedViaPoses">
      <input_port name="input_goals">The via-poses, then the goal</input_port>
      <output_port name="output_goals">Those that are still ahead</output_port>
      <input_port name="radius">Metres within which a via-pose is passed</input_port>
    </Action>

    <Condition ID="InspectionFinished">
      <input_port name="service_name">The service, if not the default</input_port>
    </Condition>

    <Condition ID="IsPathAllowed">
      <input_port name="path">The path to check</input_port>
      <output_port name="allowed_path">The last path that passed</output_port>
      <input_port name="service_name">The service, if not the default</input_port>
    </Condition>
  </TreeNodesModel>
</root>
