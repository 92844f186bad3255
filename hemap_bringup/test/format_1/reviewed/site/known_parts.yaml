# Boxes that are never reported: - {name: ..., position: [x, y, z], size: [x, y, z]}
- name: pump
  position: [0.3032, 0.2519, 0.0423]
  size: [0.1206, 0.0828, 0.0799]
