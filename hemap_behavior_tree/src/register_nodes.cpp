#include "behaviortree_cpp_v3/bt_factory.h"
#include "hemap_behavior_tree/actions.hpp"
#include "hemap_behavior_tree/queries.hpp"
#include "hemap_behavior_tree/via_poses.hpp"

BT_REGISTER_NODES(factory)
{
  namespace hemap = hemap_behavior_tree;
  factory.registerNodeType<hemap::NextRegion>("NextRegion");
  factory.registerNodeType<hemap::PickWaypoint>("PickWaypoint");
  factory.registerNodeType<hemap::WayHome>("WayHome");
  factory.registerNodeType<hemap::TakeLook>("TakeLook");
  factory.registerNodeType<hemap::InspectionFinished>("InspectionFinished");
  factory.registerNodeType<hemap::IsPathAllowed>("IsPathAllowed");
  factory.registerNodeType<hemap::ReportUnreachable>("ReportUnreachable");
  factory.registerNodeType<hemap::RemovePassedViaPoses>("RemovePassedViaPoses");
}
