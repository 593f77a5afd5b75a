"""The kinds of asset that the live service looks after. Each is a `LiveAsset`."""

from permway.live.asset import LiveAsset
from permway.live.assets.geometry import LiveGeometry
from permway.live.assets.rails import LiveRails
from permway.live.assets.sleepers import LiveSleepers
from permway.live.assets.substructure import LiveSubstructure

# Assets are reviewed in this order, and so their orders and restrictions are stored in it.
# Changing it would make a rebuild from the log differ from what is stored.
ASSETS: tuple[LiveAsset, ...] = (LiveRails(), LiveGeometry(), LiveSleepers(), LiveSubstructure())
ASSET_BY_NAME = {asset.name: asset for asset in ASSETS}
ASSET_BY_WORK_KIND = {kind: asset for asset in ASSETS for kind in asset.work_kinds}
