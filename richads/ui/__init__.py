"""Navigation, shared controls and state. Only this package and the pages import Streamlit."""
