// Each module attaches itself to the state: feeds write to it, and charts and panels draw from it.

import "./feeds/service.js";
import "./feeds/profile.js";
import "./feeds/image.js";
import "./charts/profile.js";
import "./charts/image.js";
import "./panels/header.js";
import "./panels/views.js";
import "./panels/figures.js";
import "./panels/notices.js";
import "./panels/analysis.js";
